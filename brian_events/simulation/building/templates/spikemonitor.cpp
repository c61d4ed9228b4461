{% extends 'common_group.cpp' %}
{% block support %}{% endblock %}
{% block maincode %}
    {{scalar_code|autoindent}}
    for (const int _idx : exchange::events)
    {
        {{vector_code|autoindent}}
        {% for name, variable in record_variables | dictsort %}
        {{get_array_name(variable, access_data=False)}}.push_back(_to_record_{{name}});
        {% endfor %}
    }
{% endblock %}

{% macro main_finalise() %}
{% endmacro %}
